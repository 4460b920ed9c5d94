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
    conda:
        "../envs/trialpool.yaml"
    threads: 1
    resources:
        mem_mb=plan.memory,
        runtime=plan.minutes,
    params:
        order=plan.order,
    script:
        "../scripts/step.py"
