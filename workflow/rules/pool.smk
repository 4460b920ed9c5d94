rule pool:
    """Run one method of one analysis."""
    input:
        plan.inputs,
        ancient(CHECKED),
    output:
        "cache/pool/{key}.parquet",
    log:
        "logs/pool/{key}.log",
    threads: 1
    resources:
        mem_mb=plan.memory,
        runtime=plan.minutes,
    run:
        plan.perform(output[0], log[0])
