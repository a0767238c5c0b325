<connections>
    <connection from="ramp" to="merge" fromLane="0" toLane="0"/>
    <connection from="main" to="merge" fromLane="0" toLane="1"/>
    <connection from="merge" to="exit" fromLane="1" toLane="0"/>
</connections>
