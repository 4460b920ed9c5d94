rule simulate:
    """Simulate participant data from summaries."""
    input:
        plan.inputs,
        ancient(CHECKED),
    output:
        "cache/simulate/{key}.parquet",
    log:
        "logs/simulate/{key}.log",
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
