"""What a second process compiles into the cache, while the first batch compiles the rest."""

import gc
import pickle
import sys

from foodsweep.pipeline.batches import compile_ahead
from foodsweep.sweep.plan import Plan


def compile_for(plan: Plan) -> None:
    compile_ahead(plan.prepare(plan.cell(0))[0])


if __name__ == "__main__":
    gc.disable()  # it ends soon
    compile_for(pickle.load(sys.stdin.buffer))
