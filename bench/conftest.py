def pytest_benchmark_update_machine_info(machine_info):
    """A stored baseline names the processor, and not the host."""
    machine_info.pop("node")
    machine_info["cpu"] = {key: machine_info["cpu"].get(key) for key in ("brand_raw", "count")}
