"""Twelve simulators with thresholds and switches, each from another field.

The six in `development` may guide a change to an estimate. The six in `reserved` are
only for final figures. `python -m tests.support.simulators [NAME]` simulates their
answers without the package.
"""

from pathlib import Path

from tests.support.simulators import development, reserved

DEVELOPMENT, RESERVED = development.SIMULATORS, reserved.SIMULATORS
SIMULATORS = DEVELOPMENT | RESERVED
ANSWERS_FILE = Path(__file__).with_name("answers.json")
