rule replicate:
    """Run one chunk of a simulation study."""
    input:
        ancient(CHECKED),
    output:
        "cache/replicate/{key}.parquet",
    log:
        "logs/replicate/{key}.log",
    conda:
        "../envs/trialpool.yaml"
    threads: 1
    resources:
        mem_mb=plan.memory,
        runtime=plan.replicate_minutes,
    params:
        order=plan.order,
    script:
        "../scripts/step.py"


rule gather:
    """Sum up the simulation studies."""
    input:
        plan.inputs,
    output:
        "cache/gather/{key}.parquet",
    log:
        "logs/gather/{key}.log",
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
