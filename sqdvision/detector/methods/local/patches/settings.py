"""The constants for patch features and names. Changes are in standard deviations of a patch's usual distance."""

# When the networks run.
SPARSE = 2.0  # Seconds between pictures from which a thing may be in one alone, so that one must be enough.
DESCRIPTION_COST, CROP_COST = 1.0, 2.0  # Seconds of the pictures' time that pay for one run of each network.
MOST_CREDIT = 9.0  # Seconds that can be saved up: a description and four crops.
UNCHANGED = 0.08  # Of log brightness or colour, anywhere in a thumbnail. Under it the last features still hold.
FLICKER_GAP = 30.0  # Seconds between pictures up to which flicker is allowed for. A busy machine widens them.
FLICKER_KEPT = 0.9  # Of a harmless step, from one description to the next.
OVER_FLICKER = 2.0  # Times that, by which a step must be larger still. Noise alone often passes its own last peak.

# A patch's change.
COMPARED = 24  # Of the exemplars that have features, the most alike.
HISTORY = 64  # Described pictures, whose median and spread say what is usual for each patch.
LEAST_DEVIATION = 0.05  # Of the cosine distance. A patch that never changed would else outweigh all others.

# Candidates, which the object detector looks at.
CANDIDATE = 4.0  # The change at a candidate's peak. A sunny yard then has about one in two pictures.
RIM = 0.7  # Of that, for its other patches.
BROAD = 1.2  # The weight of a change that holds over two patches each way.

# Evidence.
NEW = 2.2  # The mean change in the box of a thing that has just come. Light on a parked one reaches 1.8.
DOUBTFUL, SURE = 0.5, 0.9  # Confidences at which a name counts for nothing, and in full.
UNLIKE = 7.0  # The change from both the last picture and every exemplar that makes a thing with no name plain.
LASTING = 5.0  # The same for one that is still there in the next picture.
SHARP = 0.35  # A thing's steepest slope, as a share of its contrast in one pixel. What is at the lens is softer.
STREAK = 4.5  # Length over width from which a thing with no name is rain or an insect. A walker has up to 4.
SUPPORT = ((-2.0, 1.0), (0.8, 1.0))  # Changes from the exemplars, and what block means count for at each.
ONE_PICTURE = 8.6  # The evidence of a sure, new thing, on the scale of the block means'.
MOST_EVIDENCE = 3.0  # Times that.
LOG_RATIOS = ((3.9, ONE_PICTURE), (0.0, 6.6))  # Evidence, and its log-likelihood ratio. A webcam's threshold is 6.4.

MOST_PARKED = 32
