"""What suspicious errors turn out to be: a step, a new noise level, or a plant that is back."""

import math

from driftline.detectors.glr.baseline import copy_baseline, inflation
from driftline.detectors.glr.screen import clear, reference, strongest
from driftline.detectors.glr.state import LONG_AGO, GLRState, run_length
from driftline.detectors.glr.step_fit import fit_step, is_explained
from driftline.native import kernel, subroutine
from driftline.numerics.factor import absorb, project, widen
from driftline.numerics.rounding import CLEAR_OF_ROUNDING
from driftline.numerics.vectors import copy, dot, fill
from driftline.step import CHANGE, GREATEST_AGE, NO_ALARM, NOISE, Step, slot_of

_STRONG = 1.2  # margins: a step with less evidence has to hold for a few more samples
_PATIENCE = 96  # equations, after which a doubt is settled one way or the other
_IMPLAUSIBLE = 30.0**2  # of the output's power. Such errors are taken for a sensor's fault
_LONGEST_FAULT = 4096  # until they have lasted as long as this, or as the stream before them
_PROBATION = 256  # equations, for which a new plant may be an interruption of the former one
_WORSE = 4.0  # one with this many times its noise variance may be so for as long as a fault
_NOISE_RATIO, _NOISE_LASTS, _NOISE_EVIDENCE = 2.0, 24, 0.7  # the last is of the threshold
_ROUGHER = 1.5  # the least ratio for the differences of the errors, which slow errors leave alone
_RETURNED, _MOST_GAIN = 18.0, 3.0  # log likelihood for the former plant: in all, in one sample
_HANDICAP = 0.7  # in each sample, so that it returns only where it is plainly better
_INTERRUPTION = 32  # the longest absence of the plant that is waited out once it recurs


@subroutine
def _tell(glr: GLRState, step: Step, kind: int, length: int, is_worth_telling: bool) -> None:
    """Raise an alarm, unless it is more of the last one: that takes a few moves to learn."""
    move = glr.baseline.count / max(glr.baseline.fewest_moves, 1.0)
    aftermath = min(max(glr.settling_moves * move, glr.aftermath), _PROBATION)
    is_more = glr.now - length - glr.told_at < aftermath and not step.returned
    glr.told = glr.told if is_more else NO_ALARM
    if is_worth_telling and (glr.told != kind if glr.react else glr.told == NO_ALARM):
        step.alarm, glr.told, glr.told_at = kind, kind, glr.now
    if not glr.react:  # the errors stay, and whatever follows is more of the same
        glr.told_at = glr.now
    step.change_age = length - 1


@subroutine
def _keep_former(glr: GLRState, step: Step, length: int) -> None:
    """Keep the plant as it was, unless it may itself be an interruption of the one that is kept."""
    baseline, former = glr.baseline, glr.former
    is_worse = baseline.variance > _WORSE * former.variance
    probation = min(former.count, _LONGEST_FAULT if is_worse else _PROBATION)
    if glr.keeps_former and (not glr.former_until or baseline.count - former.count >= probation):
        copy_baseline(baseline, former)
        copy(step.recent.theta[slot_of(step.recent, length - 1)], glr.former_theta)
        glr.former_until = glr.now - length
        glr.return_evidence, glr.return_length, step.keep_former = 0.0, 0, True


@subroutine
def _start_afresh(glr: GLRState, step: Step, length: int) -> None:
    """Have the latest `length` equations relearned, and forget their scores."""
    run, step.doubtful = run_length(glr), step.change_age + 1 - length
    step.reopen = glr.react
    widen(glr.factor, step.reopening)
    for age in range(length - 1, -1, -1):
        project(glr.factor, step.recent.x[slot_of(step.recent, age)])
        absorb(glr.factor, 1.0)
    for age in range(min(length, run)):
        step.recent.is_set_aside[slot_of(step.recent, age)] = False
    glr.found_at, glr.began_at, glr.run_until = glr.now, glr.now - length, LONG_AGO
    glr.digested = glr.now
    clear(glr.screen, glr.baseline)


@kernel
def _announce_step(glr: GLRState, step: Step, variance: float) -> None:
    """A step is told as soon as it is significant, but relearned only once it is beyond doubt,
    since relearning after a false alarm would throw precision away."""
    fit, share = glr.fit, 0.0
    before = step.recent.theta[slot_of(step.recent, fit.length - 1)]
    for i in range(fit.jump.size):
        step.suspicion[i] = fit.rank[i]
        step.jump[i] = fit.theta[i] + fit.jump[i] - before[i]
        step.reopening[i] = fit.reach[i] ** 2.0 / (variance * inflation(glr.baseline))
        if fit.rank[i] > 0.0 and fit.jump[i] != 0.0:
            share = max(share, abs(step.jump[i] / before[i]))
    is_due = fit.length >= _PATIENCE
    if glr.min_change and abs(share - glr.min_change) < 2.0 * fit.stderr * share and not is_due:
        return
    _tell(glr, step, CHANGE, fit.length, share >= glr.min_change)
    is_confirmed = fit.whitened >= glr.confirmed * glr.screen.threshold
    if is_confirmed or is_due or run_length(glr) >= glr.persistence:
        _keep_former(glr, step, fit.length)
        _start_afresh(glr, step, fit.certain)
        glr.age = 0


@subroutine
def _announce_noise(glr: GLRState, step: Step, before: float, after: float, length: int) -> None:
    step.noise_before, step.noise_after = before, after
    fill(step.reopening, 0.0)
    _keep_former(glr, step, length)
    # A level that was measured from few samples, or is only rounding error, is mended in silence.
    is_real = glr.baseline.count >= GREATEST_AGE and before > CLEAR_OF_ROUNDING * glr.floor
    _tell(glr, step, NOISE, length, is_real or run_length(glr) >= _PATIENCE)
    _start_afresh(glr, step, length)
    glr.baseline.variance, glr.baseline.variance_count = after, length


@kernel
def _fit_noise(glr: GLRState, step: Step, variance: float, span: int) -> None:
    """Announce the likeliest step in the noise level, if it is large enough and has lasted."""
    total, steps, later, most, length, after, roughness = 0.0, 0.0, 0.0, 0.0, 0, variance, 1.0
    usual_step = 2.0 * max(variance - glr.baseline.covariance, 0.01 * variance)
    for age in range(span):
        error = glr.errors[(glr.now - age) % GREATEST_AGE]
        total += variance if math.isnan(error) else error * error
        steps += usual_step if math.isnan(error - later) or age == 0 else (error - later) ** 2.0
        ratio, later = max(total / (age + 1), glr.floor) / variance, error
        evidence = (age + 1) * (ratio - 1.0 - math.log(ratio))
        if evidence > most:
            most, length, after = evidence, age + 1, ratio * variance
            roughness = steps / (length * usual_step)
    is_white = roughness > _ROUGHER if after > variance else roughness < 1.0 / _ROUGHER
    is_sure = most > _NOISE_EVIDENCE * glr.screen.threshold * inflation(glr.baseline)
    is_large = not 1.0 / _NOISE_RATIO < after / variance < _NOISE_RATIO
    if is_sure and is_large and is_white and length >= _NOISE_LASTS:
        _announce_noise(glr, step, variance, after, length)


@kernel
def _is_step(glr: GLRState, run: int, is_screened: bool) -> bool:
    fit, threshold = glr.fit, glr.screen.threshold
    persistence = glr.persistence if run >= glr.least_persistence else glr.least_persistence
    # Whitening by a correlation that was measured on few errors leaves some of it in.
    whitened = glr.whitened * (1.0 + 3.0 * fit.correlation**2.0) * threshold
    explains = is_explained(fit.size_after, fit.size_before)
    if explains and run >= _PATIENCE:
        return True  # however gradually it came
    return bool(
        (is_screened or fit.size_before > 1.5 * fit.size_after)
        and (explains or run >= _PATIENCE)
        and fit.length < GREATEST_AGE - 16
        and fit.evidence > glr.margin
        and fit.support >= persistence
        and fit.whitened >= whitened
        and fit.unfollowed >= glr.unfollowed * threshold
    )


@kernel
def investigate(glr: GLRState, step: Step, variance: float, error: float) -> None:
    fit, baseline, run = glr.fit, glr.baseline, run_length(glr)
    window = strongest(glr.screen.change, glr.caution)
    is_noisy = strongest(glr.screen.noise, glr.caution) >= 0
    is_run = glr.run_until == glr.now and run >= glr.persistence
    is_returning = glr.former_until != 0 and glr.return_evidence > _MOST_GAIN
    if is_returning or (window < 0 and not (is_noisy or is_run)):
        return
    is_implausible = error * error > _IMPLAUSIBLE * (baseline.output_power + variance)
    if is_implausible and run < max(_PATIENCE, min(baseline.count, _LONGEST_FAULT)):
        return
    span = min(GREATEST_AGE, glr.now - glr.began_at, baseline.count, step.recent.count)
    for i in range(fit.theta.size):
        fit.theta[i] = reference(glr.screen, i, 0 if is_run else max(window, 1))
    fit_step(fit, step, baseline, math.sqrt(variance), span, run, is_run)
    glr.next_fit = glr.now + 1 + fit.length // 8
    if _is_step(glr, run, window >= 0):
        if glr.held_from < glr.now - fit.length or glr.held_from <= glr.found_at:
            glr.held_from = glr.now
        is_doubtful = fit.has_rival or fit.evidence < _STRONG * glr.margin
        if not (is_doubtful and glr.now - glr.held_from < glr.wait):
            _announce_step(glr, step, variance)
            if not is_explained(fit.size_after, fit.size_before):
                baseline.variance, baseline.variance_count = variance * fit.size_after**2.0, run
    elif run >= _PATIENCE:
        after = variance * max(fit.size_before, 3.0) ** 2.0
        _announce_noise(glr, step, variance, after, min(run, span))
    elif is_noisy:
        _fit_noise(glr, step, variance, span)


@kernel
def has_returned(glr: GLRState, step: Step, error: float, variance: float) -> bool:
    """Page's test of the former plant, which must fit as it did, and beat the present one."""
    former = max(glr.former.variance, glr.floor)
    misfit = (step.y - dot(step.x, glr.former_theta)) ** 2.0 / former
    gain = 1.5 * _MOST_GAIN - misfit
    if gain > -_MOST_GAIN:
        ratio = 0.5 * (error * error / variance - misfit + math.log(variance / former))
        gain = min(gain, ratio / math.sqrt(inflation(glr.former)) - _HANDICAP, _MOST_GAIN)
    glr.return_evidence = max(glr.return_evidence + max(gain, -_MOST_GAIN), 0.0)
    glr.return_length = glr.return_length + 1 if glr.return_evidence > 0.0 else 0
    # After a long absence, a new fault that happens to look like the former plant is likelier.
    if glr.now - glr.former_until > 2 * max(glr.former.count, 2 * _PROBATION):
        glr.former_until = 0
    return glr.former_until != 0 and glr.return_evidence > _RETURNED


@kernel
def announce_return(glr: GLRState, step: Step, variance: float) -> None:
    """Forget the episode whole: estimator and baseline go back to what they were before it."""
    length = min(glr.return_length, GREATEST_AGE, glr.now - glr.found_at)
    baseline, moved, lasted = glr.baseline, 0.0, glr.now - length - glr.former_until
    copy_baseline(glr.former, baseline)
    step.noise_before, step.noise_after = variance, baseline.variance
    for i in range(step.jump.size):
        step.jump[i] = glr.former_theta[i] - step.theta[i]
        step.suspicion[i] = step.jump[i] ** 2.0 * baseline.power[i]
        step.reopening[i] = step.jump[i] ** 2.0 / max(variance, baseline.variance)
        moved = max(moved, step.suspicion[i])
    for i in range(step.jump.size):
        step.suspicion[i] *= step.suspicion[i] > 0.1 * moved
    if lasted <= _INTERRUPTION:
        recurring, glr.interruption = min(lasted, glr.interruption), lasted
        glr.persistence = max(glr.persistence, recurring + recurring // 2)
    step.returned, glr.former_until = True, 0
    _tell(glr, step, CHANGE if moved > variance else NOISE, length, True)
    _start_afresh(glr, step, length)
    glr.age = 0
