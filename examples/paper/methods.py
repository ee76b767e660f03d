"""The paper's methods, with the paper's settings."""

from typing import Any

from daskbips import BIPSRegressor, RankRegressor, baselines

PILOT = 200


def subsampling_methods(size: int, seed: int) -> dict[str, Any]:
    shared: dict[str, Any] = {"subsample_size": size, "pilot_size": PILOT, "random_state": seed}
    criteria = {"L-opt": "L", "A-opt": "A", "lev": "leverage", "unif": "uniform"}
    methods: dict[str, Any] = {
        f"BIPS-{loss}({label})": BIPSRegressor(bandwidth=bandwidth, criterion=criterion, **shared)
        for loss, bandwidth in (("RR", 0), ("CRR", 1))
        for label, criterion in criteria.items()
    }
    return methods | {"PS-QR": baselines.PSQR(**shared), "PS-LM": baselines.PSLM(**shared)}


def algorithm_3(rounds: int, seed: int, pairs: str = "within") -> RankRegressor:
    return RankRegressor(
        pairs=pairs,
        criterion="L",
        bandwidth=1,
        subsample_size=1000,
        pilot_size=PILOT,
        max_rounds=rounds,
        tol=None,
        random_state=seed,
    )
