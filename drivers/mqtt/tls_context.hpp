// The TLS settings of one connection. libmosquitto is given the broker's address, so the broker's name is checked here.
#pragma once

#include <memory>
#include <optional>
#include <string>

#include "config/settings/mqtt.hpp"

struct ssl_ctx_st;

namespace pollgate::mqtt {

class TlsContext {
public:
    TlsContext();
    TlsContext(const TlsContext&) = delete;
    TlsContext& operator=(const TlsContext&) = delete;

    /// Blocks on files. Gives the reason if it fails.
    std::optional<std::string> load(const MqttSettings& settings, const std::string& host);
    ssl_ctx_st* get() const { return context_.get(); }
    /// What the handshake found wrong with the broker's certificate, or empty.
    const std::string& certificate_problem() const { return certificate_problem_; }

private:
    std::optional<std::string> load_files(const MqttSettings& settings);

    std::unique_ptr<ssl_ctx_st, void (*)(ssl_ctx_st*)> context_;
    std::string server_name_;  ///< empty if the URL has an address
    std::string certificate_problem_;
};

}  // namespace pollgate::mqtt
