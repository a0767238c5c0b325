/* The functions of FMI 2.0 for co-simulation, around a law that acc-jax has written as C.
 * model.h, which is written with the law, gives Model and all that is named model_... or MODEL_...
 * The standard's types are spelled out, so that its headers are not needed. */

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "model.h"

#if defined _WIN32 || defined __CYGWIN__
#define EXPORT __declspec(dllexport)
#else
#define EXPORT
#endif

/* A source FMU prefixes its names, unless it is built as a library of its own. */
#ifdef FMI2_FUNCTION_PREFIX
#define JOIN_NOW(a, b) a##b
#define JOIN(a, b) JOIN_NOW(a, b)
#define FMI(name) JOIN(FMI2_FUNCTION_PREFIX, fmi2##name)
#else
#define FMI(name) fmi2##name
#endif

enum { OK = 0, DISCARD = 2, FAILED = 3 };
enum { CO_SIMULATION = 1 };

typedef void (*Logger)(void *, const char *, int, const char *, const char *, ...);

typedef struct {
    Logger logger;
    void *allocate, *release, *step_finished, *environment;
} Callbacks;

typedef struct {
    Model model;
    int started; /* Whether initialisation has ended. Until then the state follows the inputs. */
} Snapshot;

typedef struct {
    Snapshot now;
    Logger logger;
    void *environment;
    char name[128];
} Instance;

static int fail(Instance *self, const char *message)
{
    if (self->logger) self->logger(self->environment, self->name, FAILED, "error", "%s", message);
    return FAILED;
}

/* Bring the outputs up to date with the inputs and the parameters. */
static void update(Instance *self)
{
    if (!self->now.started) model_start(&self->now.model);
    model_outputs(&self->now.model);
}

EXPORT const char *FMI(GetTypesPlatform)(void) { return "default"; }

EXPORT const char *FMI(GetVersion)(void) { return "2.0"; }

EXPORT int FMI(Reset)(Instance *self)
{
    memset(&self->now, 0, sizeof self->now);
    model_defaults(&self->now.model);
    return OK;
}

EXPORT void *FMI(Instantiate)(const char *name, int type, const char *guid, const char *resources,
                              const Callbacks *callbacks, int visible, int logging)
{
    Instance *self = calloc(1, sizeof *self);
    (void)resources, (void)visible, (void)logging;
    if (!self) return NULL;
    if (name) strncpy(self->name, name, sizeof self->name - 1);
    if (callbacks) self->logger = callbacks->logger, self->environment = callbacks->environment;
    if (type != CO_SIMULATION || !guid || strcmp(guid, MODEL_GUID)) {
        fail(self, "This FMU is for co-simulation, and its GUID must be that of its description.");
        free(self);
        return NULL;
    }
    FMI(Reset)(self);
    return self;
}

EXPORT void FMI(FreeInstance)(Instance *self) { free(self); }

EXPORT int FMI(ExitInitializationMode)(Instance *self)
{
    update(self);
    self->now.started = 1;
    return OK;
}

EXPORT int FMI(DoStep)(Instance *self, double time, double dt, int no_going_back)
{
    (void)time, (void)no_going_back;
    if (!(dt >= 0 && dt <= 1e6)) return fail(self, "The step must be from 0 to 1e6 seconds.");
    if (model_has_contact(&self->now.model))
        return fail(self, "A spacing is at or below L: the vehicles touch, or a gap was given for it.");
    if (!isfinite(model_step(&self->now.model, dt)))
        return fail(self, "The law gives no finite acceleration for these inputs and parameters.");
    return OK;
}

EXPORT int FMI(GetReal)(Instance *self, const unsigned *references, size_t count, double *values)
{
    update(self);
    for (size_t i = 0; i < count; i++) {
        const double *place = model_real(&self->now.model, references[i]);
        if (!place) return fail(self, "There is no Real with this value reference.");
        values[i] = *place;
    }
    return OK;
}

EXPORT int FMI(SetReal)(Instance *self, const unsigned *references, size_t count, const double *values)
{
    for (size_t i = 0; i < count; i++) {
        double *place = model_real(&self->now.model, references[i]);
        if (!place || references[i] >= MODEL_FIRST_RESULT)
            return fail(self, "There is no Real input or parameter with this value reference.");
        *place = values[i];
    }
    return OK;
}

EXPORT int FMI(GetInteger)(Instance *self, const unsigned *references, size_t count, int *values)
{
    for (size_t i = 0; i < count; i++) {
        const int *place = model_whole(&self->now.model, references[i]);
        if (!place) return fail(self, "There is no Integer or Boolean with this value reference.");
        values[i] = *place;
    }
    return OK;
}

EXPORT int FMI(SetInteger)(Instance *self, const unsigned *references, size_t count, const int *values)
{
    for (size_t i = 0; i < count; i++) {
        int *place = model_whole(&self->now.model, references[i]);
        if (!place) return fail(self, "There is no Integer or Boolean with this value reference.");
        *place = values[i];
    }
    return OK;
}

EXPORT int FMI(GetBoolean)(Instance *self, const unsigned *references, size_t count, int *values)
{
    return FMI(GetInteger)(self, references, count, values);
}

EXPORT int FMI(SetBoolean)(Instance *self, const unsigned *references, size_t count, const int *values)
{
    int status = OK;
    for (size_t i = 0; i < count && status == OK; i++) {
        const int flag = values[i] != 0;
        status = FMI(SetInteger)(self, references + i, 1, &flag);
    }
    return status;
}

EXPORT int FMI(GetFMUstate)(Instance *self, Snapshot **saved)
{
    if (!*saved && !(*saved = malloc(sizeof **saved))) return fail(self, "There is no memory.");
    **saved = self->now;
    return OK;
}

EXPORT int FMI(SetFMUstate)(Instance *self, const Snapshot *saved)
{
    self->now = *saved;
    return OK;
}

EXPORT int FMI(FreeFMUstate)(Instance *self, Snapshot **saved)
{
    (void)self;
    free(*saved);
    *saved = NULL;
    return OK;
}

/* What needs no work, and what the description says that this FMU cannot do. */

#ifdef __GNUC__
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif

#define DONE(name, ...) EXPORT int FMI(name)(__VA_ARGS__) { return OK; }
#define UNKNOWN(name, type) EXPORT int FMI(name)(Instance *self, int kind, type *value) { return DISCARD; }
#define REFUSED(name, ...) \
    EXPORT int FMI(name)(__VA_ARGS__) { return fail(self, "fmi2" #name " is not supported."); }
#define NO_STRINGS(name) \
    EXPORT int FMI(name)(Instance *self, const unsigned *references, size_t count, const char **values) \
    { return count ? fail(self, "There are no Strings.") : OK; }

DONE(SetDebugLogging, Instance *self, int on, size_t count, const char *const *categories)
DONE(SetupExperiment, Instance *self, int has_tolerance, double tolerance, double start, int has_stop,
     double stop)
DONE(EnterInitializationMode, Instance *self)
DONE(Terminate, Instance *self)
NO_STRINGS(GetString)
NO_STRINGS(SetString)
UNKNOWN(GetStatus, int)
UNKNOWN(GetRealStatus, double)
UNKNOWN(GetIntegerStatus, int)
UNKNOWN(GetBooleanStatus, int)
UNKNOWN(GetStringStatus, const char *)
REFUSED(CancelStep, Instance *self)
REFUSED(SerializedFMUstateSize, Instance *self, void *saved, size_t *size)
REFUSED(SerializeFMUstate, Instance *self, void *saved, char *bytes, size_t size)
REFUSED(DeSerializeFMUstate, Instance *self, const char *bytes, size_t size, void **saved)
REFUSED(GetDirectionalDerivative, Instance *self, const unsigned *unknown, size_t unknowns,
        const unsigned *known, size_t knowns, const double *seed, double *result)
REFUSED(SetRealInputDerivatives, Instance *self, const unsigned *references, size_t count,
        const int *orders, const double *values)
REFUSED(GetRealOutputDerivatives, Instance *self, const unsigned *references, size_t count,
        const int *orders, double *values)
