rule ingest:
    """Read one file, for every question that uses it."""
    input:
        ancient(plan.data_file),
    output:
        "cache/ingest/{key}.parquet",
    log:
        "logs/ingest/{key}.log",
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


rule assemble:
    """Put the files of one question together as its evidence."""
    input:
        ancient(plan.partly_read),
    output:
        "cache/assemble/{key}.parquet",
    log:
        "logs/assemble/{key}.log",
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


rule check:
    """List every fault of every file, before any fit."""
    input:
        plan.needed_by(plan.check),
    output:
        plan.check.path,
        CHECKED,
    log:
        "logs/check.log",
    localrule: True
    conda:
        "../envs/trialpool.yaml"
    params:
        order=lambda _: plan.check.order,
    script:
        "../scripts/step.py"
