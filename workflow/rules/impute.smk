rule impute:
    """Run one chain of imputations of the missing covariates."""
    input:
        plan.inputs,
        ancient(plan.partly_read),
        ancient(CHECKED),
    output:
        "cache/impute/{key}.parquet",
    log:
        "logs/impute/{key}.log",
    threads: 1
    resources:
        mem_mb=plan.memory,
        runtime=plan.minutes,
    run:
        plan.perform(output[0], log[0])
