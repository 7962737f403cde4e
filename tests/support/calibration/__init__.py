"""Models with observations, and their calibrated answers by brute force.

The three in `DEVELOPMENT` may guide a change to an estimate. The three in `RESERVED`
are only for final figures. `python -m tests.support.calibration [NAME]` simulates their
answers without the package.
"""

import json
from pathlib import Path

from tests.support.calibration.models import DEVELOPMENT, RESERVED

MODELS = DEVELOPMENT | RESERVED
ANSWERS_FILE = Path(__file__).with_name("answers.json")


def answer_of(name):
    return json.loads(ANSWERS_FILE.read_text())[name]
