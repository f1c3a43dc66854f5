"""The worked examples of the sources, computed through the public functions."""

from study.worked_examples import notes, output_feedback, thesis

EXAMPLES = (*notes.EXAMPLES, *thesis.EXAMPLES, *output_feedback.EXAMPLES)
