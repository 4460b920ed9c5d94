rule extract:
    """Summarise the studies with rows in the aggregate layouts."""
    input:
        plan.inputs,
        ancient(CHECKED),
    output:
        "cache/extract/{key}.parquet",
    log:
        "logs/extract/{key}.log",
    threads: 1
    resources:
        mem_mb=plan.memory,
        runtime=plan.minutes,
    run:
        plan.perform(output[0], log[0])
