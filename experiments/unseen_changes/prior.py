"""Print the covariance of the leads over PTB-XL, which `ecg2ecg/leads.py` holds for the correction."""

import numpy as np

from ecg2ecg.evaluation.reference import reference
from ecg2ecg.leads import INDEPENDENT_LEADS, LEADS
from experiments.records import records

if __name__ == "__main__":
    covariances = [np.cov(reference(one.select(LEADS)).signals) for one in records("ptb-xl").values()]
    mean, rows = (
        np.mean([one / one.trace() for one in covariances], axis=0),
        [*map(LEADS.index, INDEPENDENT_LEADS)],
    )
    print(np.rint(1000 * mean[np.ix_(rows, rows)]).astype(int))
