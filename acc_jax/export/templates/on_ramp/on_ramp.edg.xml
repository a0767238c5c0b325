<edges>
    <edge id="main" from="start" to="join" numLanes="1" speed="35" priority="2"/>
    <edge id="ramp" from="ramp_start" to="join" numLanes="1" speed="25" priority="1"/>
    <edge id="merge" from="join" to="merged" numLanes="2" speed="35" priority="2"/>
    <edge id="exit" from="merged" to="end" numLanes="1" speed="35" priority="2"/>
</edges>
