_target_: ecg2ecg.training.Remix
remixed_share: 0.7 # of the crops, whose local deflections are moved in time
gain_spread: 0.15 # the standard deviation of each channel's log gain
dead_channels: 0.1 # the chance that a channel is silent in a crop
feature_spread: 0.3 # the standard deviation of each feature's log gain, about that of its channel
