names: null # the channels; null is those of --inputs, or else every usable intracardiac one
