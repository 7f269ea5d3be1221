"""Components that are slow, fail or die on request, and that log each replicate they compute."""

import os
import signal
import time

import threadpoolctl

import foodsweep


class Probe(foodsweep.StaticModel):
    """Random strengths. A replicate's first draw decides whether it misbehaves."""

    scale: float = foodsweep.parameter(1.0, "size of the strengths", above=0)
    delay: float = foodsweep.parameter(0.0, "time that a replicate takes", units="s")
    gate: str = foodsweep.parameter("", "while this file exists, a replicate takes half a second more")
    log: str = foodsweep.parameter("", "file that gets a line for each replicate")
    raising_share: float = foodsweep.parameter(0.0, "share of the replicates that raise")
    mended_by: str = foodsweep.parameter("", "once this file exists, none raises")
    lethal_share: float = foodsweep.parameter(0.0, "share of the replicates that kill their process")

    def matrix(self, web, rng):
        draw = rng.random()
        if self.log:
            with open(self.log, "a") as file:
                file.write(f"{os.getpid()} {draw!r} {self.scale}\n")
        time.sleep(self.delay + 0.5 * os.path.exists(self.gate))
        if draw < self.lethal_share:
            os.kill(os.getpid(), signal.SIGKILL)
        if draw < self.raising_share and not os.path.exists(self.mended_by):
            raise ArithmeticError("the probe was told to fail")
        return self.scale * rng.normal(size=web.adjacency.shape) * (web.adjacency | web.adjacency.T)


class BlasThreads(foodsweep.Metric):
    variables = (foodsweep.Variable("blas_threads", "most threads of any BLAS", dtype="int32"),)

    def measure(self, community, rng):
        return {"blas_threads": max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())}


class Zeros(foodsweep.Metric):
    variables = (
        foodsweep.Variable("zero_count", "always 0", dtype="int32"),
        foodsweep.Variable("zero_value", "always 0"),
        foodsweep.Variable("absent_count", "never given", dtype="int32"),
    )

    def measure(self, community, rng):
        return {"zero_count": 0, "zero_value": 0.0}


class Clashing(Probe):
    connected: bool = foodsweep.parameter(False, "has the name of a parameter of the web")
