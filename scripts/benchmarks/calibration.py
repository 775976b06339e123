"""The error of the automatic choices, over the accuracy that was asked. It should stay below 2."""

import models
import races
import study
from races import Race

_TWO = (((40, 40), 5), ((100, 95), 24))
CASES = {
    "epsilon 0.1": Race((20, 11), _TWO, 0.1, 0.19, 0.28, end=400),
    "epsilon 0.25": Race((20, 11), _TWO, end=150),
    "epsilon 0.5": Race((20, 11), _TWO, 0.5, 0.42, 0.65, radius=16, end=60),
    "small seeds": Race((20, 11), (((50, 60), -11), ((95, 70), 9)), 0.35, -0.32, -0.55, 13, 80),
    "walls": Race((17, 9), (((35, 45), 31), ((85, 70), -8)), 0.2, 0.25, 0.4, 18, 200, True),
    "unstable liquid": Race((18, 10), (((60, 66), 13),), 0.3, -0.26, -0.5, 15, 50),
    "bcc": Race((5, 5, 5), (((22, 22, 20), 0),), 0.35, -0.35, 0.33, radius=16, end=70),
}

if __name__ == "__main__":
    arguments = study.arguments(study.parser(__doc__, "race"))
    rows = []
    for name, race in CASES.items():
        is_3d = len(race.cells) == 3
        wanted = races.reference(race, arguments.output, 2.3 if is_3d else 3.2, 0.1)
        rows.append({"case": name})
        for accuracy in (1e-2, 1e-3, 1e-4, 1e-5):
            keys = {"discretisation.accuracy": accuracy}
            phi = races.ours(race.tables(), wanted.shape, keys)[0]
            rows[-1][f"{accuracy:.0e}"] = races.error(phi, wanted) / accuracy
        print(rows[-1], flush=True)
    study.report(arguments.output / "calibration", rows)
    rows = []
    for name, problem in models.PROBLEMS.items():
        wanted = models.reference(name, arguments.output)
        rows.append({"model": name})
        for accuracy in (1e-2, 1e-3):
            keys = {"discretisation.accuracy": accuracy}
            phi = races.ours(problem.tables(), wanted.shape, keys)[0]
            rows[-1][f"{accuracy:.0e}"] = races.error(phi, wanted) / accuracy
    study.report(arguments.output / "calibration of models", rows)
