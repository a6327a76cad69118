<?xml version="1.0" encoding="UTF-8"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <networkStructure>
  <nodes coordinatesType="geographical">
   <node id="NA"><coordinates><x>17.08</x><y>-22.56</y></coordinates></node>
   <node id="007"><coordinates><x>-0.12</x><y>51.5</y></coordinates></node>
   <node id="Zürich"><coordinates><x>8.54</x><y>47.37</y></coordinates></node>
  </nodes>
  <links>
   <link id="L1"><source>NA</source><target>007</target>
    <preInstalledModule><capacity>155.0</capacity><cost>0.0</cost></preInstalledModule>
    <additionalModules><addModule><capacity>622.0</capacity><cost>40.0</cost></addModule></additionalModules>
   </link>
   <link id="L2"><source>007</source><target>Zürich</target>
    <additionalModules><addModule><capacity>155.0</capacity><cost>12.0</cost></addModule></additionalModules>
   </link>
   <link id="L3"><source>Zürich</source><target>NA</target></link>
  </links>
 </networkStructure>
 <demands>
  <demand id="D1"><source>NA</source><target>Zürich</target><demandValue>12.5</demandValue></demand>
  <demand id="D2"><source>NA</source><target>Zürich</target><routingUnit>4</routingUnit><demandValue>3</demandValue>
   <maxPathLength>2</maxPathLength></demand>
 </demands>
</network>
