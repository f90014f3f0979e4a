# Kachenoura 2008: the tips of a dual-chamber pacemaker.
names: [DISTA, DISTVD] # the channels
