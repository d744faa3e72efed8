"""A batch of plans within this process."""

import gpuopt
from gpuopt.api.batches import batch_job
from gpuopt.batching.batch import run_in_batches


def planned_together(studies, arguments=None, **common):
    """The results, in the studies' order. `arguments` are each study's own."""
    results, arguments = {}, [common | each for each in arguments or [{}] * len(studies)]

    def job(number):
        def work():
            results[number] = gpuopt.optimize(studies[number], **arguments[number])

        return batch_job(studies[number], arguments[number], work)

    run_in_batches([job(number) for number in range(len(studies))])
    return [results[number] for number in range(len(studies))]
