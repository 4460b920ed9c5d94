rule pool:
    """Run one method of one analysis."""
    input:
        plan.inputs,
        ancient(CHECKED),
    output:
        "cache/pool/{key}.parquet",
    log:
        "logs/pool/{key}.log",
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
