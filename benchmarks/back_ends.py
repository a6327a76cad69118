"""Each exact method on each back end, with 2 threads: the optimum and its time, or the run's bound and objective."""

import vnfgym
from vnfgym.evaluation.studies import study_table

SECONDS = 8
FAMILIES = {
    ("split-path", "placement-routing"): [f"consolidation/{name}" for name in ("pdh-ml", "sun-ml", "nobel-us-lh")],
    ("path", "precedence-flow", "compact"): [f"cost/{name}" for name in ("pdh-2", "di-yuan-2", "polska-2")],
}

if __name__ == "__main__":
    for names, instances in FAMILIES.items():
        methods = {f"{name}, {end}": f"{name}:back_end={end}" for name in names for end in ("cp-sat", "scip", "highs")}
        results = vnfgym.evaluate(instances, methods, time_limit=SECONDS, threads=2, progress=True)
        print("\n".join(study_table(results)), end="\n\n", flush=True)
