"""Egret's or PGLib-UC's own model in HiGHS. `known_commitments` runs it in another environment.

    python commitment_peers.py egret|UC_MODEL FILE GAP SECONDS

It prints a line of JSON at each improvement, and the system ends it after HiGHS's CPU ``SECONDS``.
"""

import json
import math
import resource
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

import highspy
from egret.data.model_data import ModelData
from egret.models.unit_commitment import create_tight_unit_commitment_model


def egret_model(path: str):
    """In its form with angles, as its lazy line limits fail with Pyomo's interfaces to HiGHS."""
    data = ModelData.read(path)
    return create_tight_unit_commitment_model(data, network_constraints="btheta_power_flow")


def pglib_model(script: str, path: str, folder: Path):
    """The published script up to its call of CBC, without the reserve requirement."""
    data = json.loads(Path(path).read_text())
    (copy := folder / "case.json").write_text(
        json.dumps(data | {"reserves": [0] * data["time_periods"]})
    )
    source = Path(script).read_text().partition("from pyomo.opt")[0]
    sys.argv, names = [script, str(copy)], {}
    exec(source.replace("m.dg_index", "m.dg.index_set()"), names)  # Pyomo has dropped that name.
    return names["m"]


def main(model: str, path: str, gap: str, seconds: str) -> None:
    start, highs = process_time(), highspy.Highs()
    highs.silent()
    with TemporaryDirectory() as folder:
        built = egret_model(path) if model == "egret" else pglib_model(model, path, Path(folder))
        built.write(file := f"{folder}/model.lp")
        highs.readModel(file)
    ready, last = process_time(), None

    def report(cost: float, bound: float, done: bool = False) -> None:
        nonlocal last
        if last != (last := (cost, bound, done)):
            times = {"building": ready - start, "seconds": process_time() - ready}
            print(json.dumps({"cost": cost, "bound": bound, "done": done, **times}), flush=True)

    def on_progress(event) -> None:
        report(event.data_out.mip_primal_bound, event.data_out.mip_dual_bound)

    report(math.inf, -math.inf)
    highs.cbMipInterrupt.subscribe(on_progress)
    highs.cbMipImprovingSolution.subscribe(on_progress)
    highs.setOptionValue("mip_rel_gap", float(gap))
    highs.setOptionValue("threads", 1)
    limit = math.ceil(ready + float(seconds))
    resource.setrlimit(resource.RLIMIT_CPU, (limit, limit))
    highs.run()
    report(highs.getObjectiveValue(), highs.getInfo().mip_dual_bound, done=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
