import json
import sys

from tests.support.simulate import simulate
from tests.support.simulators import ANSWERS_FILE, SIMULATORS

POINTS = 2**20

for name in sys.argv[1:] or SIMULATORS:
    simulator = SIMULATORS[name]
    answer = simulate({"problem": simulator.problem}, simulator, POINTS)
    answers = json.loads(ANSWERS_FILE.read_text()) | {name: answer}
    lines = (f" {json.dumps(key)}: {json.dumps(e)}" for key, e in answers.items())
    ANSWERS_FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    print(name, answer["rms_error"], flush=True)
