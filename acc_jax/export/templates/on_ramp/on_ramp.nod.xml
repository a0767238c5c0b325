<nodes>
    <node id="start" x="0" y="0"/>
    <node id="ramp_start" x="1100" y="-80"/>
    <node id="join" x="1500" y="0"/>
    <node id="merged" x="1800" y="0"/>
    <node id="end" x="2600" y="0"/>
</nodes>
