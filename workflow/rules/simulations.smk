rule replicate:
    """Run one chunk of a simulation study."""
    input:
        checked=ancient(CHECKED),
    output:
        table="cache/replicate/{key}.parquet",
        record="cache/replicate/{key}.json",
    log:
        "logs/replicate/{key}.log",
    threads: 1
    resources:
        mem_mb=plan.memory,
        runtime=plan.minutes,
    run:
        plan.perform(input, output.record, log)


rule gather:
    """Sum up the simulation studies."""
    input:
        replicates=plan.made_by("replicate"),
    output:
        record="cache/gather/{key}.json",
    log:
        "logs/gather/{key}.log",
    threads: 1
    resources:
        mem_mb=plan.memory,
        runtime=plan.minutes,
    run:
        plan.perform(input, output.record, log)
