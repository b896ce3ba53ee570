/* The launcher's two waits. They start only once something has failed, and keep a job that cannot go on from hanging. */
#pragma once

#define HEAD_START    5  /* seconds in which an earlier rank with the same failure ends the job, so that it is shown once */
#define RECOVERY_WAIT 10 /* seconds, beyond the longest step so far, for the other copies to come out of a step that has had an error */
