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
