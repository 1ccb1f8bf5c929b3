# a synthetic station
>LATITUDE = 45.5
>LONGITUDE = -75.25
>AZIMUTH = 10
C3
ZXY field units
2
0.1 30.5 28.5 0.5 1
1.5 12.25 10.75 0.2 1
ZYX field units
2
0.1 -29.5 -27.5 0.5 1
1.5 -11.25 -9.75 0.2 1
