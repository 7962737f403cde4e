import json
import sys

from tests.support.calibration import ANSWERS_FILE, MODELS
from tests.support.calibration.brute_force import simulate
from tests.support.calibration.hymod import BEHAVIOURAL

for name in sys.argv[1:] or MODELS | BEHAVIOURAL:
    # HYMOD is slow, and its lines through the region are long.
    answer = (
        simulate(MODELS[name]) if name in MODELS else simulate(BEHAVIOURAL[name], 40)
    )
    answers = json.loads(ANSWERS_FILE.read_text()) | {name: answer}
    lines = (f" {json.dumps(key)}: {json.dumps(e)}" for key, e in answers.items())
    ANSWERS_FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    print(name, answer["region"], answer["n_effective"], flush=True)
