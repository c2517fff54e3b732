#include "drivers/mqtt/tls_context.hpp"

#include <fmt/core.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <unistd.h>

#include "drivers/io/descriptor.hpp"

namespace pollgate::mqtt {
namespace {

TlsContext& owner_of(const SSL* ssl) { return *static_cast<TlsContext*>(SSL_CTX_get_app_data(SSL_get_SSL_CTX(ssl))); }

std::string load_failure(std::string_view what, const std::string& path) {
    const char* why = ERR_reason_error_string(ERR_peek_error());
    ERR_clear_error();
    return fmt::format("TLS: cannot load {} {}: {}", what, path, why != nullptr ? why : "it is not in PEM format");
}

std::string verification_text(int error) {
    if (error == X509_V_ERR_HOSTNAME_MISMATCH || error == X509_V_ERR_IP_ADDRESS_MISMATCH) {
        return "the broker's certificate is not for this host name";
    }
    return fmt::format(
        "the broker's certificate is not trusted ({}): check ca_file, the certificate's dates and the clock",
        X509_verify_cert_error_string(error));
}

}  // namespace

TlsContext::TlsContext() : context_(nullptr, SSL_CTX_free) {}

std::optional<std::string> TlsContext::load(const MqttSettings& settings, const std::string& host) {
    context_.reset(SSL_CTX_new(TLS_client_method()));
    if (!context_) return "TLS: OpenSSL cannot be set up";
    X509_VERIFY_PARAM* check = SSL_CTX_get0_param(get());
    X509_VERIFY_PARAM_set_hostflags(check, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
    if (X509_VERIFY_PARAM_set1_ip_asc(check, host.c_str()) != 1) {
        if (X509_VERIFY_PARAM_set1_host(check, host.data(), host.size()) != 1)
            return "TLS: OpenSSL refuses the host name";
        server_name_ = host;
    }
    SSL_CTX_set_app_data(get(), this);
    SSL_CTX_set_min_proto_version(get(), TLS1_2_VERSION);
    SSL_CTX_set_verify(get(), SSL_VERIFY_PEER, [](int passed, X509_STORE_CTX* chain) {
        if (passed != 0) return 1;
        const auto* ssl = static_cast<SSL*>(X509_STORE_CTX_get_ex_data(chain, SSL_get_ex_data_X509_STORE_CTX_idx()));
        owner_of(ssl).certificate_problem_ = verification_text(X509_STORE_CTX_get_error(chain));
        return 0;
    });
    // The library would send the address as the server's name, by which cloud brokers choose the account.
    SSL_CTX_set_info_callback(get(), [](const SSL* ssl, int event, int /*result*/) {
        if (event != SSL_CB_HANDSHAKE_START || SSL_in_before(ssl) == 0) return;
        std::string& name = owner_of(ssl).server_name_;
        SSL_ctrl(const_cast<SSL*>(ssl), SSL_CTRL_SET_TLSEXT_HOSTNAME, TLSEXT_NAMETYPE_host_name,
                 name.empty() ? nullptr : name.data());
    });
    if (!settings.alpn.empty()) {
        const std::string list = static_cast<char>(settings.alpn.size()) + settings.alpn;
        SSL_CTX_set_alpn_protos(get(), reinterpret_cast<const unsigned char*>(list.data()),
                                static_cast<unsigned>(list.size()));
    }
    return load_files(settings);
}

std::optional<std::string> TlsContext::load_files(const MqttSettings& settings) {
    for (const std::string& path : {settings.ca_file, settings.cert_file, settings.key_file}) {
        if (!path.empty() && access(path.c_str(), R_OK) != 0) {
            return fmt::format("cannot read {}: {}", path, error_text(errno));
        }
    }
    ERR_clear_error();
    if (settings.ca_file.empty()) {
        SSL_CTX_set_default_verify_paths(get());
    } else if (SSL_CTX_load_verify_locations(get(), settings.ca_file.c_str(), nullptr) != 1) {
        return load_failure("the CA certificates in", settings.ca_file);
    }
    if (settings.cert_file.empty()) return std::nullopt;
    // Without this, OpenSSL would ask for a passphrase at the terminal.
    SSL_CTX_set_default_passwd_cb(get(), [](char*, int, int, void*) { return 0; });
    if (SSL_CTX_use_certificate_chain_file(get(), settings.cert_file.c_str()) != 1) {
        return load_failure("the client certificate", settings.cert_file);
    }
    if (SSL_CTX_use_PrivateKey_file(get(), settings.key_file.c_str(), SSL_FILETYPE_PEM) != 1 ||
        SSL_CTX_check_private_key(get()) != 1) {
        return load_failure("the client key", settings.key_file);
    }
    return std::nullopt;
}

}  // namespace pollgate::mqtt
