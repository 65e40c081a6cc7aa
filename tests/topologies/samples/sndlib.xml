<?xml version="1.0" encoding="UTF-8"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
  <meta><unit>MBITPERSEC</unit></meta>
  <networkStructure>
    <nodes>
      <node id="Zürich"><coordinates><x>8.5</x><y>47.4</y></coordinates></node>
      <node id="Genève"><coordinates><x>6.1</x><y>46.2</y></coordinates></node>
      <node id="Bern"/>
    </nodes>
    <links>
      <link id="L1">
        <source>Zürich</source><target>Genève</target>
        <preInstalledModule><capacity>2.5</capacity></preInstalledModule>
      </link>
      <link id="L2">
        <source>Genève</source><target>Bern</target>
        <preInstalledModule><capacity>10</capacity></preInstalledModule>
      </link>
    </links>
  </networkStructure>
  <demands>
    <demand id="D1"><source>Zürich</source><target>Bern</target><demandValue>1200.5</demandValue></demand>
    <demand id="D2"><source>Bern</source><target>Genève</target><demandValue>30</demandValue></demand>
  </demands>
</network>
