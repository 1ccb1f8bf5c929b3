<?xml version="1.0" encoding="UTF-8"?>
<EM_TF>
<Site>
<Id>Peña</Id>
<Location>
<Latitude>34.5</Latitude>
<Longitude>-108.75</Longitude>
<Elevation>1940.5</Elevation>
</Location>
</Site>
<Data count="2">
<Period value="0.1" units="secs">
<Z units="[mV/km]/[nT]">
<Value output="Ex" input="Hy">30.5 30.0</Value>
<Value output="Ey" input="Hx">-30.5 -30.25</Value>
</Z>
<Z.VAR>
<Value output="Ex" input="Hy">0.01</Value>
</Z.VAR>
</Period>
<Period value="1.5" units="secs">
<Z units="[mV/km]/[nT]">
<Value output="Ex" input="Hy">12.5 12.0</Value>
<Value output="Ey" input="Hx">-12.5 -12.25</Value>
</Z>
<Z.VAR>
<Value output="Ex" input="Hy">0.01</Value>
</Z.VAR>
</Period>
</Data>
</EM_TF>
