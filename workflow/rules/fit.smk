rule fit:
    """Fit each study of one file, or each incomplete study under every imputation."""
    input:
        plan.inputs,
        ancient(plan.partly_read),
        ancient(CHECKED),
    output:
        "cache/fit/{key}.parquet",
    log:
        "logs/fit/{key}.log",
    threads: 1
    resources:
        mem_mb=plan.memory,
        runtime=plan.minutes,
    run:
        plan.perform(output[0], log[0])
