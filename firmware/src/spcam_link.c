/* Frames, sessions and the two reliable streams. The host does all the timing and asks for every repeat. */
#include <string.h>

#include "spcam_private.h"

enum { VERSION = 1 };
enum { HELLO = 0x01, DATA = 0x02, POLL = 0x03, ABORT = 0x04, WELCOME = 0x81, STATUS = 0x82, CLOSED = 0x83 };
enum { HELLO_BYTES = 6, DATA_BYTES = 11, POLL_BYTES = 9, ABORT_BYTES = 3, RANGE_BYTES = 6, CRC_BYTES = 4 };
/* A poll carries out at most this many steps that show no mask, so that it soon looks at the line again. */
enum { STEPS_PER_POLL = 256 };

static uint8_t *slot(const spcam *core, uint8_t index)
{
    return core->board->inbox + (size_t)index * core->board->slot_bytes;
}

static uint8_t *incoming(const spcam *core) { return slot(core, core->board->slots); }

static uint8_t *outgoing(const spcam *core) { return incoming(core) + SPCAM_PACKET_BYTES(core->board->slot_bytes); }

static uint8_t slot_after_head(const spcam *core, uint8_t ahead)
{
    return (uint8_t)((core->streams.head + ahead) % core->board->slots);
}

static uint32_t outbox_index(const spcam *core, uint32_t after_start)
{
    uint32_t index = core->streams.start + after_start;
    return index < core->board->outbox_bytes ? index : index - core->board->outbox_bytes;
}

static uint32_t crc32(const uint8_t *data, size_t length)
{
    uint32_t crc = UINT32_C(0xFFFFFFFF);
    while (length--) {
        crc ^= *data++;
        for (uint8_t bit = 0; bit < 8; bit++)
            crc = crc & 1 ? crc >> 1 ^ UINT32_C(0xEDB88320) : crc >> 1;
    }
    return ~crc;
}

static uint8_t *put(uint8_t *at, uint32_t value, uint8_t bytes)
{
    for (; bytes; bytes--, value >>= 8)
        *at++ = (uint8_t)value;
    return at;
}

/* Frame the packet that lies from outgoing() up to `end`. */
static void send(const spcam *core, uint8_t *end)
{
    void (*write_byte)(uint8_t) = core->board->write_byte;
    const uint8_t *at = outgoing(core);
    end = put(end, crc32(at, (size_t)(end - at)), CRC_BYTES);
    write_byte(0);
    for (;;) {
        uint8_t run = 0;
        while (run < 254 && at + run < end && at[run])
            run++;
        write_byte((uint8_t)(run + 1));
        for (uint8_t i = 0; i < run; i++)
            write_byte(*at++);
        if (at == end)
            break;
        if (run < 254)
            at++;
    }
    write_byte(0);
}

static void send_closed(const spcam *core, uint16_t session, uint8_t reason)
{
    uint8_t *at = put(outgoing(core), CLOSED, 1);
    at = put(at, session, 2);
    at = put(at, core->board->boot_id, 4);
    send(core, put(at, reason, 1));
}

/* Send `length` bytes of the outbox, starting `from` bytes after its oldest. No bytes still make one Status. */
static void send_replies(const spcam *core, uint32_t from, uint32_t length)
{
    const spcam_streams *streams = &core->streams;
    uint32_t held = 0;
    for (uint8_t ahead = core->board->slots; ahead--;)
        held = held << 1 | (streams->length[slot_after_head(core, ahead)] != 0);
    do {
        uint8_t *at = put(outgoing(core), STATUS, 1);
        at = put(at, core->nonce, 2);
        at = put(at, streams->stamp, 2);
        at = put(at, streams->first, 2);
        at = put(at, held, 4);
        at = put(at, streams->taken + from, 4);
        for (uint16_t count = 0; length && count < core->board->slot_bytes; count++, length--)
            *at++ = core->board->outbox[outbox_index(core, from++)];
        send(core, at);
    } while (length);
}

static void close_session(spcam *core, uint8_t reason)
{
    const spcam_board *board = core->board;
    core->open = false;
    core->reason = reason;
    memset(&core->streams, 0, sizeof core->streams);
    memset(&core->program, 0, sizeof core->program);
    if (board->show)
        board->show(NULL);
    if (board->arm)
        board->arm(false);
    core->settings = board->power_up;
    if (board->configure)
        board->configure(&core->settings);
}

static void greet(spcam *core, uint32_t nonce)
{
    uint8_t *at;
    if (!core->greeted || nonce != core->nonce) {
        close_session(core, NO_SESSION);
        core->nonce = nonce;
        core->greeted = core->open = true;
    }
    at = put(outgoing(core), WELCOME, 1);
    at = put(at, VERSION, 1);
    at = put(at, nonce, 4);
    at = put(at, core->board->boot_id, 4);
    at = put(at, core->board->slots, 1);
    at = put(at, core->board->slot_bytes, 2);
    send(core, put(at, core->board->outbox_bytes, 4));
}

static void free_replies(spcam *core, uint32_t taken)
{
    spcam_streams *streams = &core->streams;
    uint32_t freed = taken - streams->taken;
    if (freed > streams->sent)
        return;
    streams->start = outbox_index(core, freed);
    streams->taken = taken;
    streams->kept -= freed;
    streams->sent -= freed;
}

static void repeat_replies(const spcam *core, const uint8_t *ranges, uint16_t bytes)
{
    for (; bytes >= RANGE_BYTES; ranges += RANGE_BYTES, bytes = (uint16_t)(bytes - RANGE_BYTES)) {
        uint32_t from = get32(ranges) - core->streams.taken, length = get16(ranges + 4);
        if (length && from <= core->streams.sent && length <= core->streams.sent - from)
            send_replies(core, from, length);
    }
}

static void hold_piece(spcam *core, uint16_t seq, const uint8_t *piece, uint16_t bytes)
{
    uint16_t ahead = (uint16_t)(seq - core->streams.first);
    uint8_t index = slot_after_head(core, (uint8_t)ahead);
    if (ahead < core->board->slots && !core->streams.length[index]) {
        memcpy(slot(core, index), piece, bytes);
        core->streams.length[index] = bytes;
    }
}

static void serve(spcam *core, const uint8_t *packet, uint16_t header, uint16_t tail)
{
    uint16_t session = get16(packet + 1);
    if (!core->greeted || session != (uint16_t)core->nonce) {
        send_closed(core, session, NO_SESSION);
        return;
    }
    if (packet[0] == ABORT)
        close_session(core, NO_SESSION);
    if (!core->open) {
        send_closed(core, session, core->reason);
        return;
    }
    if (tail > core->board->slot_bytes)
        return;
    free_replies(core, get32(packet + 5));
    if (packet[0] == POLL)
        repeat_replies(core, packet + header, tail);
    else
        hold_piece(core, get16(packet + 9), packet + header, tail);
    core->streams.stamp = get16(packet + 3); /* only now: the echo promises that the repeats have gone */
    core->streams.owed = true;
}

static void take_frame(spcam *core)
{
    const uint8_t *packet = incoming(core);
    uint16_t length = (uint16_t)(core->received - CRC_BYTES), header;
    if (core->overflow || core->block_left || core->received <= CRC_BYTES)
        return;
    if (crc32(packet, length) != get32(packet + length))
        return;
    header = packet[0] == DATA ? DATA_BYTES : packet[0] == POLL ? POLL_BYTES : packet[0] == ABORT ? ABORT_BYTES : 0;
    if (packet[0] == HELLO && length >= HELLO_BYTES)
        greet(core, get32(packet + 2));
    else if (header && length >= header)
        serve(core, packet, header, (uint16_t)(length - header));
}

static void keep(spcam *core, uint8_t byte)
{
    if (core->received < SPCAM_PACKET_BYTES(core->board->slot_bytes))
        incoming(core)[core->received++] = byte;
    else
        core->overflow = true;
}

/* COBS is undone as the bytes arrive. */
static void take_byte(spcam *core, uint8_t byte)
{
    if (!byte) {
        take_frame(core);
        core->received = core->block_left = 0;
        core->zero_due = core->overflow = false;
    } else if (core->block_left) {
        keep(core, byte);
        core->block_left--;
    } else {
        if (core->zero_due)
            keep(core, 0);
        core->block_left = (uint8_t)(byte - 1);
        core->zero_due = byte != 0xFF;
    }
}

int spcam_next_command_byte(spcam *core)
{
    spcam_streams *streams = &core->streams;
    uint8_t byte;
    if (!streams->length[streams->head])
        return -1;
    byte = slot(core, streams->head)[streams->used++];
    if (streams->used == streams->length[streams->head]) {
        streams->used = streams->length[streams->head] = 0;
        streams->head = slot_after_head(core, 1);
        streams->first++;
        streams->owed = true;
    }
    return byte;
}

uint32_t spcam_reply_room(const spcam *core) { return core->board->outbox_bytes - core->streams.kept; }

void spcam_reply(spcam *core, uint32_t value, uint8_t bytes)
{
    for (; bytes; bytes--, value >>= 8)
        core->board->outbox[outbox_index(core, core->streams.kept++)] = (uint8_t)value;
}

static bool board_is_valid(const spcam_board *board)
{
    bool link = board->read_byte && board->write_byte && board->inbox && board->outbox && board->slots >= 1 &&
                board->slots <= SPCAM_MAX_SLOTS && board->slot_bytes >= 16 && board->slot_bytes <= 1024 &&
                board->outbox_bytes >= 256 && board->outbox_bytes <= UINT32_C(1) << 24;
    bool detector = board->name && board->identity && board->read_adc && !board->arm == !board->wait_trigger &&
                    spcam_reading_bytes(board) && spcam_reading_bytes(board) + 3 <= board->outbox_bytes;
    bool modulator = board->frame && board->rows >= 1 && board->rows <= 8192 && board->cols >= 1 &&
                     board->cols <= 8192 && (board->table || !board->table_bytes);
    return link && detector && (!board->show || modulator);
}

bool spcam_init(spcam *core, const spcam_board *board)
{
    memset(core, 0, sizeof *core);
    if (!board_is_valid(board))
        return false;
    core->board = board;
    close_session(core, NO_SESSION);
    return true;
}

/* While there is more to do, only full frames are sent unasked, which keeps the headers' share of the line small. */
static void answer(spcam *core, bool busy)
{
    spcam_streams *streams = &core->streams;
    uint32_t ready = streams->kept - streams->sent;
    if (busy && !streams->owed)
        ready -= ready % core->board->slot_bytes;
    if (ready || streams->owed)
        send_replies(core, streams->sent, ready);
    streams->sent += ready;
    streams->owed = false;
}

bool spcam_poll(spcam *core)
{
    spcam_result result = STEPPED;
    size_t most;
    int byte;
    if (!core->board)
        return false;
    most = SPCAM_INBOX_BYTES(core->board->slots, core->board->slot_bytes);
    for (; most && (byte = core->board->read_byte()) >= 0; most--)
        take_byte(core, (uint8_t)byte);
    if (!core->open)
        return !most;
    for (uint16_t steps = 0; result == STEPPED && steps < STEPS_PER_POLL; steps++)
        result = spcam_step(core);
    if (result < BLOCKED) {
        close_session(core, (uint8_t)result);
        send_closed(core, (uint16_t)core->nonce, core->reason);
    } else {
        answer(core, result != BLOCKED);
    }
    return result != BLOCKED || !most;
}
