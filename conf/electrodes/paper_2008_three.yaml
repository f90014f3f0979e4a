# Kachenoura 2008: the tips of a triple-chamber pacemaker.
names: [DISTA, DISTVD, DISTVG] # the channels
