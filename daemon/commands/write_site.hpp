// What all writes share, and what each must observe in the plant: its device's state, guards, and the tags at its bits.
#pragma once

#include "daemon/commands/write_turns.hpp"
#include "daemon/polling/poller.hpp"

namespace pollgate {

struct WriteSite {
    /// Why a write through this device must not go out at present. A client's write answers to the guards of every
    /// table of the unit. A tag's answers to those of its own table, and of each table that has an output at its bits.
    std::optional<CommandResult> refusal(DeviceId device, const WriteFootprint& footprint);

    /// The write goes out now. From here on, no sample shows the old value of a tag at its bits as good.
    void sent(const WriteFootprint& footprint);
    /// It has ended, and those tags are read again. The caller sees to `own`, and settles.
    void ended(const WriteFootprint& footprint, const modbus::Reply& reply, std::optional<TagId> own);

    /// Whether a tag with `write.on_connect` is among those tags. No message may then quote the write's values.
    bool touches_secret(const WriteFootprint& footprint);

    Loop& loop;
    Engine& engine;
    Poller& poller;
    Task settle;
    WriteMap map{engine.plant()};
    WriteTurns turns{loop};
    Timer settle_soon{loop};
};

}  // namespace pollgate
