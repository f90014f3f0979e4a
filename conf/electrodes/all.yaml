# The channels of --inputs, or else every usable intracardiac one.
names: null
