# Kachenoura 2008: a triple-chamber defibrillator.
names: [DISTA, PROXA, DISTVD, PROXVD, DISTVG, COIL1, COIL2] # the channels
