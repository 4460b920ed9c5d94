rule draw:
    """Lay out one section of the report, with its figures."""
    input:
        evidence=plan.made_by("assemble"),
        results=plan.made_by("pool"),
        diagnostics=plan.made_by("diagnose"),
        checked=ancient(CHECKED),
    output:
        record="cache/draw/{key}.json",
    log:
        "logs/draw/{key}.log",
    threads: 1
    resources:
        mem_mb=plan.memory,
        runtime=plan.minutes,
    run:
        plan.perform(input, output.record, log)


rule tables:
    """Write the result tables, and the files in the folders of results/."""
    input:
        sections=plan.made_by("draw", plan.tables),
        simulations=plan.made_by("gather", plan.tables),
        summaries=plan.made_by("extract", plan.tables),
        simulated=plan.made_by("simulate", plan.tables),
        gates=plan.made_by("diagnose", plan.tables),
        checked=plan.check.record,
        outdated=ancient(OUTDATED) if plan.tables.is_done else OUTDATED,
    output:
        record=plan.tables.record,
        # With `update`, Snakemake leaves a file for the job to replace, which keeps a user's edits.
        tables=[report(update(f"results/{name}"), category="Tables") for name in MAIN_FILES],
    log:
        "logs/tables.log",
    localrule: True
    run:
        plan.perform(input, output.record, log)


rule report:
    """Put the report and the manuscript together."""
    input:
        sections=plan.made_by("draw", plan.report),
        simulations=plan.made_by("gather", plan.report),
        changes=plan.made_by("tables", plan.report),
        outdated=ancient(OUTDATED) if plan.report.is_done else OUTDATED,
        gates=plan.made_by("diagnose", plan.report),
    output:
        record=plan.report.record,
        page=report(update("results/report.html"), category="Report"),
        manuscript=report(update("results/manuscript.docx"), category="Report"),
        summary=update("results/summary.txt"),
    log:
        "logs/report.log",
    localrule: True
    run:
        plan.perform(input, output.record, log)


rule result_file:
    """Let a figure or a further table be named as a target. The rule `tables` writes them all."""
    input:
        tables=plan.tables.record,
    output:
        update("results/{folder}/{name}"),
    log:
        "logs/result_file/{folder}/{name}.log",
    wildcard_constraints:
        folder="figures|details|summaries|simulated",
    localrule: True
    run:
        plan.require_result(output[0])
