<routes>
    <vType id="acc" length="5" maxSpeed="35"/>
    <vType id="human" length="4.5" maxSpeed="33"/>
    <flow id="main" type="acc" from="main" to="exit" begin="0" end="300"
          vehsPerHour="1100" departSpeed="30"/>
    <flow id="ramp" type="human" from="ramp" to="exit" begin="40" end="300"
          vehsPerHour="360" departSpeed="20"/>
</routes>
