rule diagnose:
    """Describe one analysis's data, try its robustness, or check its assumptions."""
    input:
        plan.inputs,
        ancient(CHECKED),
    output:
        "cache/diagnose/{key}.parquet",
    log:
        "logs/diagnose/{key}.log",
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


rule draw:
    """Draw the results or the checks of one analysis."""
    input:
        plan.inputs,
        ancient(CHECKED),
    output:
        "cache/draw/{key}.parquet",
    log:
        "logs/draw/{key}.log",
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


rule tables:
    """Write the result tables and the figure files."""
    input:
        plan.needed_by(plan.tables),
    output:
        plan.tables.path,
        expand("results/{name}.csv", name=["estimates", "weights", "studies", "absolute", "selection", "simulations"]),
        "results/tables.xlsx",
        directory("results/figures"),
        directory("results/details"),
        directory("results/summaries"),
        directory("results/simulated"),
    log:
        "logs/tables.log",
    localrule: True
    conda:
        "../envs/trialpool.yaml"
    params:
        order=lambda _: plan.tables.order,
    script:
        "../scripts/step.py"


rule report:
    """Put the report together."""
    input:
        plan.needed_by(plan.report),
    output:
        plan.report.path,
        "results/report.html",
    log:
        "logs/report.log",
    localrule: True
    conda:
        "../envs/trialpool.yaml"
    params:
        order=lambda _: plan.report.order,
    script:
        "../scripts/step.py"
