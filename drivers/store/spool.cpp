#include "drivers/store/spool.hpp"

#include <cassert>
#include <utility>

namespace pollgate {
namespace {

/// The first of the ranges that ends after `number`.
template <typename Ranges>
auto reaching(Ranges& ranges, std::uint64_t number) {
    return std::ranges::partition_point(ranges, [number](const auto& range) { return range.end <= number; });
}

std::uint64_t overlap(const auto& range, std::uint64_t from, std::uint64_t to) {
    const std::uint64_t first = std::max(range.first, from);
    return std::max(std::min(range.end, to), first) - first;
}

}  // namespace

void Spool::start_at(std::uint64_t number) { oldest_ = position_ = end_ = std::max<std::uint64_t>(number, 1); }

void Spool::found(std::uint64_t first, std::uint64_t end, std::uint64_t bytes) {
    if (end <= end_ || end <= first) return;
    index(first, end, bytes);
    bytes_ += bytes;
    end_ = end;
}

void Spool::index(std::uint64_t first, std::uint64_t end, std::uint64_t bytes) {
    if (stored_.empty() || stored_.back().end != first || stored_.back().room >= budget_.chunk_size()) {
        stored_.push_back({.first = first});
    }
    stored_.back().end = end;
    stored_.back().bytes += bytes;
    stored_.back().room += room_for(bytes);
    stored_room_ += room_for(bytes);
}

std::uint64_t Spool::append(const Message& message) {
    if (!last_is_open_ || fresh_.empty() || fresh_.back().bytes->size() >= budget_.chunk_size()) {
        const bool busy = last_is_open_ && !fresh_.empty();
        fresh_.push_back({end_, end_, std::make_shared<std::string>()});
        if (busy) fresh_.back().bytes->reserve(budget_.chunk_size() + budget_.chunk_size() / 8);
        last_is_open_ = true;
    }
    Chunk& chunk = fresh_.back();
    const std::size_t before = chunk.bytes->size();
    append_message(*chunk.bytes, message);
    bytes_ += chunk.bytes->size() - before;
    chunk.end = ++end_;
    if (chunk.bytes == reading_.bytes) reading_.end = end_;
    return end_ - 1;
}

/// Points `reading_` at the first message from `position_` on, if that is in memory.
bool Spool::find_chunk() {
    loaded_.erase(loaded_.begin(), reaching(loaded_, position_));
    if (const auto extent = reaching(stored_, position_); extent != stored_.end()) {
        position_ = std::max(position_, extent->first);
        if (loaded_.empty() || loaded_.front().first > position_ || loaded_.front().end <= position_) {
            loaded_.clear();
            return false;
        }
        reading_ = loaded_.front();
        reading_.end = std::min(reading_.end, end_);
    } else if (const auto chunk = reaching(fresh_, position_); chunk != fresh_.end()) {
        position_ = std::max(position_, chunk->first);
        reading_ = *chunk;
    } else {
        position_ = end_;
        return false;
    }
    std::string_view rest = *reading_.bytes;
    for (std::uint64_t number = reading_.first; number < position_ && take_message(rest);) ++number;
    offset_ = reading_.bytes->size() - rest.size();
    return true;
}

std::optional<Message> Spool::next() {
    while (!caught_up() && (position_ < reading_.end || find_chunk())) {
        std::string_view rest = std::string_view(*reading_.bytes).substr(offset_);
        const auto message = take_message(rest);
        offset_ = reading_.bytes->size() - rest.size();
        if (message) {
            ++position_;
            return message;
        }
        pass_over(reading_.end);
    }
    return std::nullopt;
}

std::optional<std::uint64_t> Spool::wanted() const {
    if (position_ < reading_.end || !loaded_.empty() || stored_.empty() || stored_.back().end <= position_) return {};
    return position_;
}

void Spool::loaded(std::uint64_t from, std::vector<Chunk> chunks) {
    if (wanted() != from) return;
    const auto extent = reaching(stored_, from);
    position_ = std::max(from, extent->first);
    std::erase_if(chunks, [this](const Chunk& chunk) { return chunk.end <= position_; });
    const std::uint64_t resume = chunks.empty() ? extent->end : std::min(chunks.front().first, extent->end);
    if (resume > position_) pass_over(resume);
    loaded_.assign(chunks.begin(), chunks.end());
}

/// Forgets the messages below `number`, and gives how many there were.
std::uint64_t Spool::release(std::uint64_t number) {
    if (number <= oldest_) return 0;
    std::uint64_t count = 0;
    for (; !stored_.empty(); stored_.pop_front()) {
        count += overlap(stored_.front(), oldest_, number);
        if (stored_.front().end > number) break;
        bytes_ -= stored_.front().bytes;
        stored_room_ -= stored_.front().room;
    }
    for (; !fresh_.empty(); fresh_.pop_front()) {
        count += overlap(fresh_.front(), oldest_, number);
        if (fresh_.front().end > number) break;
        bytes_ -= fresh_.front().bytes->size();
    }
    oldest_ = number;
    if (position_ < number) rewind();
    const std::uint64_t counted_before = std::min(count, undelivered_);
    undelivered_ -= counted_before;
    return count - counted_before;
}

void Spool::acknowledge(std::uint64_t number) {
    assert(number <= end_);
    delivered_ += release(number);
}

bool Spool::count_refused(std::uint64_t number) {
    refused_.erase(refused_.begin(), refused_.lower_bound(oldest_));
    if (number < oldest_ || !refused_.insert(number).second) return false;
    ++dropped_;
    ++undelivered_;
    return true;
}

void Spool::rewind() {
    position_ = oldest_;
    reading_ = {};
    loaded_.clear();
}

void Spool::pass_over(std::uint64_t end) {
    lose(end - position_);
    undelivered_ += end - position_;
    position_ = end;
}

void Spool::lose(std::uint64_t count) {
    lost_ += count;
    dropped_ += count;
}

std::uint64_t Spool::messages_up_to(std::uint64_t fresh_end) const {
    std::uint64_t count = 0;
    for (const Extent& extent : stored_) count += overlap(extent, oldest_, end_);
    for (const Chunk& chunk : fresh_) count += overlap(chunk, oldest_, fresh_end);
    return count;
}

void Spool::tick(bool everything) {
    marked_end_ = everything ? end_ : end_at_tick_;
    end_at_tick_ = end_;
    last_is_open_ = false;
    make_room();
}

/// Only marked chunks count, so a burst that the broker takes at once fits the smallest spool.
void Spool::make_room() {
    std::uint64_t waiting = 0;
    for (const Chunk& chunk : fresh_) waiting += chunk.end <= marked_end_ ? room_for(chunk.bytes->size()) : 0;

    while (stored_room_ + waiting > budget_.chunks()) {
        if (stored_.empty()) waiting -= room_for(fresh_.front().bytes->size());
        lose(release(stored_.empty() ? fresh_.front().end : stored_.front().end));
    }

    // The disk is failing or slow. Giving up what it already holds would free no memory.
    while (waiting > budget_.memory()) {
        const Chunk chunk = fresh_.front();
        waiting -= room_for(chunk.bytes->size());
        if (stored_.empty()) {
            lose(release(chunk.end));
            continue;
        }
        lose(overlap(chunk, oldest_, end_));
        bytes_ -= chunk.bytes->size();
        fresh_.pop_front();
    }
}

std::vector<Chunk> Spool::take_unwritten() {
    writing_end_ = marked_end_;
    return {fresh_.begin(), reaching(fresh_, marked_end_)};
}

void Spool::written(bool success) {
    for (; success && !fresh_.empty() && fresh_.front().end <= writing_end_; fresh_.pop_front()) {
        index(fresh_.front().first, fresh_.front().end, fresh_.front().bytes->size());
    }
}

}  // namespace pollgate
