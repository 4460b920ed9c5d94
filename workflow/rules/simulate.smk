rule simulate:
    """Simulate participant data from summaries."""
    input:
        plan.inputs,
        ancient(CHECKED),
    output:
        "cache/simulate/{key}.parquet",
    log:
        "logs/simulate/{key}.log",
    threads: 1
    resources:
        mem_mb=plan.memory,
        runtime=plan.minutes,
    run:
        plan.perform(output[0], log[0])
