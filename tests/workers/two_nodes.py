"""A two-node Ray cluster on loopback, for as long as stdin is open. Each line of stdin adds a worker node."""

import json
import sys

from ucsim.workers.ray_start import import_for_loopback, without_dashboard

NODE = {"num_cpus": 1, "num_gpus": 0, "resources": {"TPU": 0}, "include_dashboard": False}
QUICK_TO_NOTICE = {
    "health_check_initial_delay_ms": 0,
    "health_check_period_ms": 500,
    "health_check_failure_threshold": 4,
}

if __name__ == "__main__":
    import_for_loopback()
    from ray.cluster_utils import Cluster

    with without_dashboard():
        cluster = Cluster(initialize_head=True, head_node_args=NODE | {"_system_config": QUICK_TO_NOTICE})
        try:
            for _ in sys.stdin:
                (raylet,) = cluster.add_node(**NODE).all_processes["raylet"]
                print(json.dumps({"address": cluster.address, "raylet": raylet.process.pid}), flush=True)
        finally:
            cluster.shutdown()
