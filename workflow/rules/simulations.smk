rule replicate:
    """Run one chunk of a simulation study."""
    input:
        ancient(CHECKED),
    output:
        "cache/replicate/{key}.parquet",
    log:
        "logs/replicate/{key}.log",
    threads: 1
    resources:
        mem_mb=plan.memory,
        runtime=plan.replicate_minutes,
    run:
        plan.perform(output[0], log[0])


rule gather:
    """Sum up the simulation studies."""
    input:
        plan.inputs,
    output:
        "cache/gather/{key}.parquet",
    log:
        "logs/gather/{key}.log",
    threads: 1
    resources:
        mem_mb=plan.memory,
        runtime=plan.minutes,
    run:
        plan.perform(output[0], log[0])
