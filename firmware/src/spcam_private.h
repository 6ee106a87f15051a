/* What the core's three parts ask of each other. An int may have only 16 bits, so arithmetic says its width. */
#ifndef SPCAM_PRIVATE_H
#define SPCAM_PRIVATE_H

#include "spcam.h"

/* A step's result: a reason to close the session, as on the wire, or one of the last three. */
typedef enum {
    NO_SESSION = 0,
    UNSUPPORTED = 1,
    BAD_ARGUMENT = 2,
    NO_MEMORY = 3,
    BAD_SETTING = 4,
    HARDWARE = 5,
    BLOCKED,
    STEPPED,
    MEASURED
} spcam_result;

static inline uint16_t get16(const uint8_t *at) { return (uint16_t)(at[0] | (uint16_t)at[1] << 8); }
static inline uint32_t get32(const uint8_t *at) { return get16(at) | (uint32_t)get16(at + 2) << 16; }

/* spcam_link.c: the two streams. */
int spcam_next_command_byte(spcam *core);
uint32_t spcam_reply_room(const spcam *core);
void spcam_reply(spcam *core, uint32_t value, uint8_t bytes);

/* spcam_commands.c */
uint32_t spcam_reading_bytes(const spcam_board *board);
spcam_result spcam_step(spcam *core);

/* spcam_masks.c: each draws in board->frame, or returns false for a description that breaks the rules. */
bool spcam_draw_walsh(spcam *core, uint16_t u, uint16_t v, bool invert);
bool spcam_start_atoms(spcam *core, uint16_t order, uint16_t atoms);
bool spcam_add_atom(spcam *core, uint16_t index, const uint8_t *atom);
void spcam_draw_atoms(spcam *core, uint16_t row, bool invert);
void spcam_start_bits(spcam *core, bool per_mirror);
bool spcam_add_code(spcam *core, uint8_t byte);
bool spcam_bits_complete(const spcam *core);

#endif
