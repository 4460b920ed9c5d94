rule ingest:
    """Read one file, for every question that uses it."""
    input:
        ancient(plan.data_files),
    output:
        "cache/ingest/{key}.parquet",
    log:
        "logs/ingest/{key}.log",
    threads: 1
    resources:
        mem_mb=plan.memory,
        runtime=plan.minutes,
    run:
        plan.perform(output[0], log[0])


rule assemble:
    """Put the files of one question together as its evidence."""
    input:
        ancient(plan.partly_read),
    output:
        "cache/assemble/{key}.parquet",
    log:
        "logs/assemble/{key}.log",
    threads: 1
    resources:
        mem_mb=plan.memory,
        runtime=plan.minutes,
    run:
        plan.perform(output[0], log[0])


rule subset:
    """Find the studies and people of one sensitivity analysis."""
    input:
        plan.inputs,
        ancient(plan.partly_read),
    output:
        "cache/subset/{key}.parquet",
    log:
        "logs/subset/{key}.log",
    threads: 1
    resources:
        mem_mb=plan.memory,
        runtime=plan.minutes,
    run:
        plan.perform(output[0], log[0])


rule check:
    """List every fault of every file, before any fit."""
    input:
        plan.needed_by(plan.check),
        ancient(plan.read_by(plan.check)),
    output:
        plan.check.path,
        CHECKED,
    log:
        "logs/check.log",
    localrule: True
    run:
        plan.perform(output[0], log[0])
