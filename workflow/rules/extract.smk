rule extract:
    """Summarise the studies with rows in the aggregate layouts."""
    input:
        plan.inputs,
        ancient(CHECKED),
    output:
        "cache/extract/{key}.parquet",
    log:
        "logs/extract/{key}.log",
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
