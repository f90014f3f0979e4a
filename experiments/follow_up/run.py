"""From one recording to the next: changed wiring, a moved catheter, several recordings, and going on."""

import sys
import warnings
from pathlib import Path

import pandas as pd

import ecg2ecg
from ecg2ecg import Model, Recording
from experiments.follow_up.changes import advice, beats, summary, variants
from experiments.records import cohort, iafdb
from experiments.studies import markdown, rewrite, sweep, with_mean

HERE = Path(__file__).parent
NEW_S = 10
Spans = dict[str, tuple[Recording, Recording]]


def same_patient(name: str, spans: Spans) -> list[str]:
    return [other for other in spans if other[:4] == name[:4]]


def next_position(name: str, spans: Spans) -> str:
    own = same_patient(name, spans)
    return own[(own.index(name) + 1) % len(own)]


def changed_inputs(models: dict[str, Model], spans: Spans) -> pd.DataFrame:
    return pd.concat(
        beats(model, changed).assign(
            record=name, change=change, advice=advice(model, changed, spans[name][1])
        )
        for name, model in models.items()
        for change, changed in variants(model, spans[name][1], spans[next_position(name, spans)][1])
    )


def placements(models: dict[str, Model], spans: Spans) -> pd.DataFrame:
    rows: dict[str, dict] = {}
    for name, (train, test) in spans.items():
        own = same_patient(name, spans)
        if name == own[0]:
            joint = ecg2ecg.fit([spans[other][0] for other in own])
        earlier = next(models[other] for other in own if next_position(other, spans) == name)
        new = train.crop(start=train.stop - NEW_S)
        scored = {
            "its own model": models[name],
            "all positions": joint,
            "another position's": earlier,
            f"{NEW_S} s": ecg2ecg.fit(new, earlier.inputs),
            f"{NEW_S} s, `--init`": ecg2ecg.fit(new, init=earlier),
        }
        rows[name] = {title: ecg2ecg.evaluate(model, test).correlation for title, model in scored.items()}
        rows[name]["all positions, expected"] = joint.correlations[own.index(name)]
        print(name, rows[name], file=sys.stderr)
    unseen = sweep(
        HERE / "runs/unseen", *cohort("iafdb"), "split=recordings", "split.limit_s=60", "model.steps=400"
    )
    table = pd.DataFrame.from_dict(rows, orient="index")
    table.insert(2, "all positions, expected", table.pop("all positions, expected"))
    table.insert(4, "all other positions'", unseen.set_index("recording").correlation)
    return with_mean(table)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ecg2ecg.InputWarning)
    spans = iafdb()
    models = {name: ecg2ecg.fit(train) for name, (train, _) in spans.items()}
    rows = changed_inputs(models, spans)
    groups = [*rows.groupby("change", sort=False), ("all", rows)]
    flags = pd.DataFrame([{"the inputs are": change} | summary(own) for change, own in groups])
    rewrite(__file__, [markdown(flags), markdown(placements(models, spans))])
