"""Plain torch layers. Signals are `(channels, samples)`, or `(batch, channels, samples)`."""

from ecg2ecg.nn.delay_lines import FIR, TDNN
from ecg2ecg.nn.frontends import Lowpass, Wideband
from ecg2ecg.nn.pca import PCA
from ecg2ecg.nn.registration import Registration
from ecg2ecg.nn.tcn import TCN

__all__ = ["FIR", "PCA", "TCN", "TDNN", "Lowpass", "Registration", "Wideband"]
