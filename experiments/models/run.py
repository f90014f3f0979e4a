"""Every model with both front ends on iafdb: does nonlinear beat linear, and why?"""

from pathlib import Path

import pandas as pd

from ecg2ecg.report.sweep.figures import by_fit_time
from ecg2ecg.study.summary import summarize
from experiments.studies import comparisons, markdown, publish, sweep

HERE = Path(__file__).parent
LONG_FILTER = ("model=wiener_direct", "model.k=49", "model.lookahead_ms=190")
LONG, DESCENT, LSTM = "wiener_direct, long", "tdnn_direct, by gradient", "LSTM"
# The rows beside those of the built-in models at their defaults.
ADDED = {
    LONG: LONG_FILTER,
    DESCENT: ("model=tdnn_direct", "optimizer=adamw"),
    LSTM: ("model=experiments.models.recurrent.LSTM", "frontend=wideband"),
}

# Fixed pairs of (model, front end). The table lists the conditions in which each pair differs.
STEPS = {
    "nonlinearity at 4 taps, lowpass": (("tdnn_direct", "lowpass"), ("wiener_direct", "lowpass")),
    "nonlinearity at 4 taps, wideband": (("tdnn_direct", "wideband"), ("wiener_direct", "wideband")),
    "a long window, linear, lowpass": ((LONG, "lowpass"), ("wiener_direct", "lowpass")),
    "the wide band, long linear filter": ((LONG, "wideband"), (LONG, "lowpass")),
    "the wide band, tcn": (("tcn", "wideband"), ("tcn", "lowpass")),
    "tcn over the long filter, lowpass": (("tcn", "lowpass"), (LONG, "lowpass")),
    "tcn over the long filter, wideband": (("tcn", "wideband"), (LONG, "wideband")),
    "gradient over Levenberg-Marquardt, wideband": ((DESCENT, "wideband"), ("tdnn_direct", "wideband")),
    "tcn over the LSTM, wideband": (("tcn", "wideband"), (LSTM, "wideband")),
    "tcn over the template, wideband": (("tcn", "wideband"), ("template", "wideband")),
}


def write(every_model: pd.DataFrame, added: dict[str, pd.DataFrame]) -> None:
    others = [own.reindex(columns=every_model.columns).assign(model=name) for name, own in added.items()]
    rows = pd.concat([every_model, *others], ignore_index=True)
    (summary,) = summarize(rows)
    sides = dict(list(summary.rows.groupby(["model", "frontend"])))
    steps = {title: (sides[one], sides[other]) for title, (one, other) in STEPS.items()}
    ranking = summary.ranking.assign(by_record=summary.ranked.groupby("configuration").correlation.mean())
    titles = {
        "validation": "Validation r",
        "correlation": "Test r",
        "by_record": "Test r, mean of records",
        "rmse_uv": "RMSE (nominal µV)",
        "amplitude_ratio": "Amplitude",
        "fit_s": "Fit (s)",
    }
    ranking = ranking.assign(rmse_uv=ranking.rmse_uv.round().astype(int))[list(titles)].rename(columns=titles)
    # The added rows have no indirect twin, so they stay out of the comparisons between kinds of model.
    blocks = [
        markdown(ranking.reset_index(names="Configuration")),
        comparisons(steps, *summarize(every_model)),
    ]
    publish(__file__, rows, blocks, by_fit_time(summary))


if __name__ == "__main__":
    write(
        sweep(HERE / "runs/every_model", "experiment=models"),
        {name: sweep(HERE / "runs" / name, "experiment=models", *own) for name, own in ADDED.items()},
    )
